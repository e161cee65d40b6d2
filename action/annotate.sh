# shellcheck shell=bash

# Prints a workflow command, escaped so that a message cannot end it and begin another.
annotate() {
  local level=$1 message=$2
  message=${message//'%'/%25}
  message=${message//$'\r'/%0D}
  message=${message//$'\n'/%0A}
  printf '::%s title=mcp-gateway::%s\n' "$level" "$message"
}

fail() {
  annotate error "$1"
  exit 1
}
