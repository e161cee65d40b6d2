# Reaches an MCP server with this job's OIDC token. No secret is stored anywhere.
name: Call an MCP server

on: workflow_dispatch

permissions: {}

jobs:
  agent:
    runs-on: ubuntu-latest
    permissions:
      id-token: write # Lets the gateway ask GitHub for tokens.
    steps:
      - uses: org/mcp-gateway-action@v1
        with:
          # act has no token endpoint, so there the gateway brings its own issuer.
          local-oidc: ${{ env.ACT && '8401' || 'false' }}
          config: |
            mcpServers:
              docs:
                type: http
                url: ${{ vars.DOCS_MCP_URL }}
                auth:
                  type: github-oidc

      # Your agent goes here, for example: claude --mcp-config "$MCP_GATEWAY_CONFIG" -p "..."
      - name: Show the servers' state
        run: curl --silent --show-error --fail "$MCP_GATEWAY_URL/health"

      - uses: org/mcp-gateway-action/stop@v1
        if: always()
