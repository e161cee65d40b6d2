# Copilot CLI, with the tools of an MCP server that trusts this job's OIDC token.
name: Ask Copilot CLI

on: workflow_dispatch

permissions: {}

jobs:
  agent:
    runs-on: ubuntu-latest
    environment: agent # Holds the model's key. The token's `sub` names it too.
    permissions:
      id-token: write # Lets the gateway ask GitHub for tokens.
    steps:
      - name: Install Copilot CLI
        run: npm install --global @github/copilot@1.0.102

      - uses: org/mcp-gateway-action@v1
        with:
          engine: copilot
          config: |
            mcpServers:
              docs:
                type: http
                url: ${{ vars.DOCS_MCP_URL }}
                auth:
                  type: github-oidc

      - name: Run the agent
        env:
          COPILOT_GITHUB_TOKEN: ${{ secrets.COPILOT_GITHUB_TOKEN }}
          PROMPT: Search the docs for how a release is made, and summarise it.
        # `unset` stops an accident, not a determined agent. See docs/reference/security.md.
        run: |
          unset ACTIONS_ID_TOKEN_REQUEST_URL ACTIONS_ID_TOKEN_REQUEST_TOKEN
          exec copilot --allow-tool=docs -p "$PROMPT"

      - uses: org/mcp-gateway-action/stop@v1
        if: always()
