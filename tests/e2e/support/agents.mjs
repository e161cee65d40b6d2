/** No service knows this, and none can be reached. The agents only ask that there be one. */
const NO_KEY = "no-account";

/** For each engine: a user's own settings, and how to run the agent against a model's address. */
export const agents = {
  claude: {
    env: (model) => ({ ANTHROPIC_BASE_URL: model, ANTHROPIC_API_KEY: NO_KEY }),
    args: (configFile) => ["--mcp-config", configFile, "--allowedTools=mcp__probe", "-p", "Hello"],
  },
  codex: {
    settings: { variable: "CODEX_HOME", file: "config.toml", content: '# Mine\nmodel = "my-model"\n' },
    env: () => ({}),
    args: (_, model) => [
      "exec",
      "--skip-git-repo-check",
      "--config=mcp_servers.probe.default_tools_approval_mode=approve",
      "--config=model_provider=local",
      `--config=model_providers.local={name="local",base_url="${model}"}`,
      "Hello",
    ],
  },
  copilot: {
    settings: { variable: "COPILOT_HOME", file: "mcp-config.json", content: '{\n  "mcpServers": {}\n}\n' },
    env: (model) => ({ COPILOT_OFFLINE: "true", COPILOT_PROVIDER_BASE_URL: model, COPILOT_MODEL: "my-model" }),
    args: () => ["--allow-tool=probe", "-p", "Hello"],
  },
  gemini: {
    settings: {
      variable: "GEMINI_CLI_HOME",
      file: ".gemini/settings.json",
      content: '{\n  // Mine\n  "security": { "auth": { "selectedType": "gemini-api-key" } }\n}\n',
    },
    env: (model) => ({ GOOGLE_GEMINI_BASE_URL: model, GEMINI_API_KEY: NO_KEY, GEMINI_CLI_TRUST_WORKSPACE: "true" }),
    args: () => ["--model=my-model", "--allowed-mcp-server-names=probe", "-p", "Hello"],
  },
};
