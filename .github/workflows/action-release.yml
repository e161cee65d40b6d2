# Called by binary-release.yml once the archives are published.
name: Release the action

on:
  workflow_call:
    inputs:
      plan:
        description: dist's plan of the release, as JSON
        required: true
        type: string

permissions: {}

jobs:
  tag:
    name: Record the digests and move the major tag
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    concurrency: action-release
    permissions:
      contents: write # Pushes the tags.
    steps:
      - uses: actions/checkout@de0fac2e4500dabe0009e67214ff5f5447ce83dd # v6.0.2
        with:
          fetch-depth: 0
          persist-credentials: false
      # What this run built and attested, rather than whatever the release page holds by now.
      - uses: actions/download-artifact@3e5f45b2cfb9172054b4087a40e8e0b5a5461e7c # v8.0.1
        with:
          pattern: artifacts-build-local-*
          path: target/distrib
          merge-multiple: true
      - name: Commit, tag and push
        run: |
          gh auth setup-git
          .github/scripts/release-action.sh target/distrib <<<"$PLAN"
        env:
          GH_TOKEN: ${{ github.token }}
          PLAN: ${{ inputs.plan }}
