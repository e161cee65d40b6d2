# Takes the place of the "Start MCP Gateway" step in a compiled workflow (*.lock.yml).
# Keep the id, which later steps use, and that step's `env:` and servers. These are a typical pair.
- name: Start MCP Gateway
  id: start-mcp-gateway
  uses: org/mcp-gateway-action@v1
  env:
    GITHUB_MCP_SERVER_TOKEN: ${{ github.token }}
    GITHUB_TOKEN: ${{ github.token }}
    GH_AW_MCP_CLI_SERVERS: '["safeoutputs"]'
  with:
    gh-aw: claude
    # The agent is a container, so loopback is not enough.
    listen: 0.0.0.0:8080
    config: |
      mcpServers:
        github:
          container: ghcr.io/github/github-mcp-server:v1.8.0
          env:
            GITHUB_PERSONAL_ACCESS_TOKEN: ${GITHUB_MCP_SERVER_TOKEN}
            GITHUB_READ_ONLY: "1"
          guard-policies:
            allow-only: { repos: all, min-integrity: approved }
        safeoutputs:
          container: ghcr.io/github/gh-aw-node
          entrypoint: sh
          entrypointArgs: ["${RUNNER_TEMP}/gh-aw/safeoutputs/start_safe_outputs_mcp.sh"]
          args: ["-w", "${GITHUB_WORKSPACE}"]
          mounts:
            - ${GITHUB_WORKSPACE}:${GITHUB_WORKSPACE}:rw
            - ${RUNNER_TEMP}/gh-aw/safeoutputs:${RUNNER_TEMP}/gh-aw/safeoutputs:rw
            - /tmp/gh-aw:/tmp/gh-aw:rw
          env:
            # An empty value is taken from the step's environment.
            GH_AW_SAFE_OUTPUTS: ""
            GH_AW_SAFE_OUTPUTS_CONFIG_PATH: ""
            GH_AW_SAFE_OUTPUTS_TOOLS_PATH: ""
            GITHUB_REPOSITORY: ""
            GITHUB_WORKSPACE: ""
            RUNNER_TEMP: ""
          guard-policies:
            write-sink: { accept: ["*"], sink-visibility: public }
      gateway:
        domain: host.docker.internal
        payloadDir: /tmp/gh-aw/mcp-payloads
        startupTimeout: 120
