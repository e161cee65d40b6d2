# Codex's own action, with the tools of an MCP server that trusts this job's OIDC token.
name: Ask Codex through its action

on: workflow_dispatch

permissions: {}

jobs:
  agent:
    runs-on: ubuntu-latest
    environment: agent # Holds the model's key. The token's `sub` names it too.
    permissions:
      id-token: write # Lets the gateway ask GitHub for tokens.
    steps:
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

      # The agent's step gets the variables that ask for OIDC tokens too. See docs/reference/security.md.
      - uses: openai/codex-action@e0fdf01220eb9a88167c4898839d273e3f2609d1 # v1.8
        with:
          openai-api-key: ${{ secrets.OPENAI_API_KEY }}
          codex-version: 0.177.3
          sandbox: read-only
          # Without this, Codex cancels the call of any tool that is not marked read-only.
          # Before you move to a later release of this action, see docs/guides/codex.md.
          codex-args: --config=mcp_servers.docs.default_tools_approval_mode=approve
          prompt: Search the docs for how a release is made, and summarise it.

      - uses: org/mcp-gateway-action/stop@v1
        if: always()
