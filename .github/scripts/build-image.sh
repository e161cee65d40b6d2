#!/usr/bin/env bash
# Usage: build-image.sh ARCHIVE [PODMAN-BUILD-OPTION...]
# Builds the Dockerfile around the binary in one of dist's archives.
set -euo pipefail

archive=${1:?usage: build-image.sh ARCHIVE [PODMAN-BUILD-OPTION...]}
context=$(mktemp -d)
trap 'rm -rf "$context"' EXIT

tar -xJf "$archive" -C "$context" --strip-components=1
podman build --file "$(dirname "${BASH_SOURCE[0]}")/../../Dockerfile" "${@:2}" "$context"
