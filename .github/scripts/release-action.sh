#!/usr/bin/env bash
# Usage: release-action.sh ARCHIVE-DIRECTORY < DIST-PLAN
# Commits the archives' digests on top of HEAD, tags that commit vX.Y.Z, and moves vX to it.
set -euo pipefail

# shellcheck source=action/annotate.sh
source action/annotate.sh

archives=${1:?usage: release-action.sh ARCHIVE-DIRECTORY < DIST-PLAN}
plan=$(cat)
binary_tag=$(jq -er .announcement_tag <<<"$plan")
version=$(jq -er '.releases[0].app_version' <<<"$plan")
names=$(jq -er '.artifacts[] | select(.kind == "executable-zip") | .name' <<<"$plan")
major=v${version%%.*}

[[ $binary_tag == "binary/v$version" ]] ||
  fail "The action downloads from the tag binary/v$version, but this release is $binary_tag."
[[ $(<action/version) == "$version" ]] ||
  fail "action/version says $(<action/version), but this release is $version."

git fetch --quiet --force origin 'refs/tags/v*:refs/tags/v*'
[[ -z $(git tag --list "v$version") ]] || fail "v$version is already released, and a release never changes."

digests=$(<action/digests)
for name in $names; do
  [[ -s $archives/$name ]] || fail "$name was not built."
  sum=$(sha256sum <"$archives/$name")
  digests+=$'\n'"$version $name ${sum%% *}"
done
# Earlier releases' digests live only in their tags. Carrying them along keeps the `version` input working.
for tag in $(git tag --list "$major.*"); do
  digests+=$'\n'$(git show "$tag:action/digests")
done
LC_ALL=C sort -u <<<"$digests" >action/digests

git -c user.name='github-actions[bot]' -c user.email='41898282+github-actions[bot]@users.noreply.github.com' \
  commit --quiet -m "Record the digests of $version" -m "The action runs no archive without one." action/digests
git tag "v$version"

refs=("refs/tags/v$version")
# A prerelease, or a fix to an older line, must not reach those who follow the major tag.
newest=$(git tag --list "$major.*" --sort=version:refname | sed '/-/d' | tail -n 1)
if [[ $newest == "v$version" ]]; then refs+=("+HEAD:refs/tags/$major"); fi
git push --atomic origin "${refs[@]}"
