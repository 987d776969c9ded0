#!/usr/bin/env bash
# CI on Debian: install the system tools that some tests need, then run the README's test command.
set -euo pipefail
cd "$(dirname "$0")/.."

missing=()
for tool in chromium g++ git; do
  command -v "$tool" >/dev/null || missing+=("$tool")
done
if ((${#missing[@]})); then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" >/dev/null
fi

# A test that lacks a tool fails here, where on a user's machine it is skipped.
HSIGPU_REQUIRE_TOOLS=1 python3 ci/test.py
