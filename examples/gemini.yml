# Gemini CLI, with the tools of an MCP server that trusts this job's OIDC token.
name: Ask Gemini CLI

on: workflow_dispatch

permissions: {}

jobs:
  agent:
    runs-on: ubuntu-latest
    environment: agent # Holds the model's key. The token's `sub` names it too.
    permissions:
      id-token: write # Lets the gateway ask GitHub for tokens.
    steps:
      - name: Install Gemini CLI
        run: npm install --global @google/gemini-cli@0.72.0

      - uses: org/mcp-gateway-action@v1
        with:
          engine: gemini
          config: |
            mcpServers:
              docs:
                type: http
                url: ${{ vars.DOCS_MCP_URL }}
                auth:
                  type: github-oidc

      - name: Run the agent
        env:
          GEMINI_API_KEY: ${{ secrets.GEMINI_API_KEY }}
          GEMINI_CLI_TRUST_WORKSPACE: "true" # Gemini connects to no server in a folder that it does not trust.
          PROMPT: Search the docs for how a release is made, and summarise it.
        # `unset` stops an accident, not a determined agent. See docs/reference/security.md.
        run: |
          unset ACTIONS_ID_TOKEN_REQUEST_URL ACTIONS_ID_TOKEN_REQUEST_TOKEN
          exec gemini --allowed-mcp-server-names=docs -p "$PROMPT"

      - uses: org/mcp-gateway-action/stop@v1
        if: always()
