#!/usr/bin/env bash
set -euo pipefail

# This step runs under `if: always()`, so also after a failed install.
if ! command -v mcp-gateway >/dev/null; then
  echo "mcp-gateway was not installed in this job, so there is nothing to stop."
  exit 0
fi

exec mcp-gateway stop ${INPUT_NAME:+"--name=$INPUT_NAME"}
