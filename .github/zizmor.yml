# Each binary-release.yml entry is a line that dist writes and has no setting for. They are listed
# by line, so a new finding in the generated workflow still fails CI.
rules:
  unpinned-uses:
    config:
      policies:
        # The examples show this action at its major tag.
        org/mcp-gateway-action/*: ref-pin
        "*": hash-pin
  adhoc-packages:
    ignore:
      # The examples check out no repository, so they have no lock file. Each pins its agent's version.
      - claude.yml
      - codex.yml
      - copilot.yml
      - gemini.yml
  excessive-permissions:
    ignore:
      # Creating the release needs `contents: write`, which dist grants at the top.
      - binary-release.yml:18
  template-injection:
    ignore:
      # The tag's name, which only those who can already write to the repository choose.
      - binary-release.yml:80
      - binary-release.yml:206
      - binary-release.yml:256
      - binary-release.yml:287
      # Commands that dist derives from dist-workspace.toml, and the tag's name again.
      - binary-release.yml:135
      - binary-release.yml:145
      - binary-release.yml:149
  unpinned-images:
    ignore:
      # No target is built in a container, so this is always null.
      - binary-release.yml:111
  secrets-inherit:
    ignore:
      # The called workflows are our own action-release.yml and image-release.yml, which read no secret.
      - binary-release.yml:310
      - binary-release.yml:321
  self-repository:
    ignore:
      # dist 0.33 writes `./`. For a reusable workflow that is the same commit.
      - binary-release.yml:310
      - binary-release.yml:321
      # It tests the checkout that it has just built.
      - self-test.yml
