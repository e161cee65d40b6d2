# Codex, with the tools of an MCP server that trusts this job's OIDC token.
name: Ask Codex

on: workflow_dispatch

permissions: {}

jobs:
  agent:
    runs-on: ubuntu-latest
    environment: agent # Holds the model's key. The token's `sub` names it too.
    permissions:
      id-token: write # Lets the gateway ask GitHub for tokens.
    steps:
      - name: Install Codex
        run: npm install --global @openai/codex@0.177.3

      - uses: org/mcp-gateway-action@v1
        with:
          engine: codex
          config: |
            mcpServers:
              docs:
                type: http
                url: ${{ vars.DOCS_MCP_URL }}
                auth:
                  type: github-oidc

      - name: Run the agent
        env:
          CODEX_API_KEY: ${{ secrets.OPENAI_API_KEY }}
          PROMPT: Search the docs for how a release is made, and summarise it.
        # `unset` stops an accident, not a determined agent. See docs/reference/security.md.
        run: |
          unset ACTIONS_ID_TOKEN_REQUEST_URL ACTIONS_ID_TOKEN_REQUEST_TOKEN
          exec codex exec --skip-git-repo-check --config=mcp_servers.docs.default_tools_approval_mode=approve "$PROMPT"

      - uses: org/mcp-gateway-action/stop@v1
        if: always()
