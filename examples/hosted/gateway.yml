# One config for both replicas. docs/guides/hosting.md says how to run them.
mcpServers:
  docs:
    url: https://docs.internal.example.com/mcp
  deploy:
    url: https://deploy.internal.example.com/mcp
gateway:
  publicUrl: https://gateway.example.com
  apiKey: ${GATEWAY_KEY}
  authServer:
    signingKey: ${SIGNING_KEY}
    store: redis://127.0.0.1:6379/0
    providers:
      - name: corp
        type: oidc
        issuer: https://id.example.com
        clientId: mcp-gateway
        clientSecret: ${CLIENT_SECRET}
        claims: { email: "*@example.com" }
    access:
      - servers: [docs]
      - claims: { groups: ops }
        servers: [deploy]
