#!/usr/bin/env bash
# Turns the action's inputs into `mcp-gateway start`. Written for bash 3.2, which macOS ships.
set -euo pipefail

# shellcheck source=action/annotate.sh
source "$(dirname "${BASH_SOURCE[0]}")/annotate.sh"

if [[ $INPUT_CONFIG && $INPUT_CONFIG_FILE ]]; then
  fail "Both 'config' and 'config-file' are set. Keep one."
elif [[ -z $INPUT_CONFIG$INPUT_CONFIG_FILE ]]; then
  fail "Neither 'config' nor 'config-file' is set. Give the gateway's config in one of them."
fi
if [[ $INPUT_PORT && $INPUT_LISTEN ]]; then
  fail "Both 'port' and 'listen' are set. Keep 'listen', and give it the port: HOST:PORT."
fi
if [[ $INPUT_ENGINE && $INPUT_GH_AW ]]; then
  fail "Both 'engine' and 'gh-aw' are set. Keep 'gh-aw', which writes its engine's config too."
fi

# `--flag=value`, so that a value which begins with a dash stays a value.
args=(start "--config=${INPUT_CONFIG_FILE:--}")
if [[ $INPUT_PORT ]]; then args+=("--port=$INPUT_PORT"); fi
if [[ $INPUT_LISTEN ]]; then args+=("--listen=$INPUT_LISTEN"); fi
if [[ $INPUT_ENGINE ]]; then args+=("--engine=$INPUT_ENGINE"); fi
if [[ $INPUT_GH_AW ]]; then args+=("--gh-aw=$INPUT_GH_AW"); fi
if [[ $INPUT_NAME ]]; then args+=("--name=$INPUT_NAME"); fi

case $INPUT_ALLOW_COMMAND in
  true | True | TRUE) args+=(--allow-command) ;;
  false | False | FALSE | '') ;;
  *) fail "The input 'allow-command' is '$INPUT_ALLOW_COMMAND'. Use true or false." ;;
esac

case $INPUT_LOCAL_OIDC in
  true | True | TRUE) args+=(--local-oidc) ;;
  false | False | FALSE | '') ;;
  *[!0-9]*) fail "The input 'local-oidc' is '$INPUT_LOCAL_OIDC'. Use true, false or a port." ;;
  *) args+=("--local-oidc=$INPUT_LOCAL_OIDC") ;;
esac

# An inline config may hold secrets. It goes down a pipe, since a here-string can be a file, and
# stays out of the environment that the gateway keeps for the rest of the job.
export -n INPUT_CONFIG
printf %s "$INPUT_CONFIG" | "$INPUT_BINARY" "${args[@]}"
