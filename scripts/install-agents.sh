#!/bin/sh
# Puts the real agents that the tests drive into .build/agents/bin.
#
# Usage: scripts/install-agents.sh PYTHON [--all]
#
# Claude Code and Codex come with PYTHON's development packages. --all adds the agents that come
# from npm, which needs Node.js 20 or later and about 800 MB.
set -eu

NPM_AGENTS="@google/gemini-cli@0.72.0 @github/copilot@1.0.102 opencode-ai@1.19.5
@qoder-ai/qodercli@1.1.52"

fail() {
    echo "install-agents: $*" >&2
    exit 1
}

link() {
    [ -x "$2" ] || fail "$1 is not at $2"
    [ "$(readlink "$agents/bin/$1" || true)" = "$2" ] || ln -sf "$2" "$agents/bin/$1"
}

package_folder() {
    "$python" -c 'import importlib.util, sys
spec = importlib.util.find_spec(sys.argv[1])
print(spec.submodule_search_locations[0]) if spec else sys.exit(1)' "$1" ||
        fail "$python lacks the package $2: install the development dependencies first"
}

# Without its install script, opencode-ai's launcher is a stub, so the platform's program is linked.
opencode_program() {
    name=opencode-$(node -p 'process.platform + "-" + process.arch')
    if ldd --version 2>&1 | grep -q musl; then libc=-musl; else libc=; fi
    for folder in "$name-baseline$libc" "$name$libc"; do
        if [ -x "$modules/$folder/bin/opencode" ]; then break; fi
    done
    echo "$modules/$folder/bin/opencode"
}

case "$#:${2-}" in
1: | 2:--all) ;;
*) fail "usage: $0 PYTHON [--all]" ;;
esac
python=$1
agents=$(cd "$(dirname "$0")/.." && pwd -P)/.build/agents
modules=$agents/node_modules
mkdir -p "$agents/bin"

folder=$(package_folder claude_agent_sdk claude-agent-sdk)
link claude "$folder/_bundled/claude"
folder=$(package_folder codex_cli_bin openai-codex-cli-bin)
link codex "$folder/bin/codex"
[ "$#" -eq 2 ] || exit 0

if [ ! -d "$modules" ] || [ "$(cat "$agents/installed" 2>/dev/null || true)" != "$NPM_AGENTS" ]; then
    command -v npm >/dev/null || fail "--all needs npm: install Node.js 20 or later"
    rm -f "$agents/installed"
    # shellcheck disable=SC2086
    npm install --prefix "$agents" --no-save --no-package-lock --ignore-scripts --no-audit \
        --no-fund --loglevel error $NPM_AGENTS
    echo "$NPM_AGENTS" >"$agents/installed"
fi
for name in gemini copilot qodercli; do
    link "$name" "$modules/.bin/$name"
done
link opencode "$(opencode_program)"
