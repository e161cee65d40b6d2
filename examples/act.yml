# Runs on your own machine, against a development server that trusts the issuer http://127.0.0.1:8401.
# docs/guides/act.md has the command line for act.
name: Try a server under act

on: workflow_dispatch

permissions: {}

jobs:
  try:
    runs-on: ubuntu-latest
    steps:
      - uses: org/mcp-gateway-action@v1
        with:
          local-oidc: 8401 # act has no token endpoint, so the gateway brings its own issuer.
          config: |
            mcpServers:
              docs:
                type: http
                url: http://127.0.0.1:8400/mcp
                auth:
                  type: github-oidc

      - name: Show the server and its tools
        run: |
          mcp-gateway status
          mcp-gateway tools

      - uses: org/mcp-gateway-action/stop@v1
        if: always()
