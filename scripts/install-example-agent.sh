#!/bin/sh
# Puts Qwen Code, which the example harness in docs/examples drives, into .build/agents/bin.
#
# It needs Node.js 22, so it gets a copy of its own. The other agents keep the system's.
set -eu

PACKAGES="@qwen-code/qwen-code@0.24.4"
NODE_VERSION=22.23.3

build=$(cd "$(dirname "$0")/.." && pwd -P)/.build
folder=$build/example-agent
command -v npm >/dev/null || {
    echo "install-example-agent: npm is missing: install Node.js 20 or later" >&2
    exit 1
}
node=$(node -p 'const system = process.platform + "-" + process.arch;
system === "darwin-arm64" ? "node-bin-" + system : "node-" + system')
wanted="$PACKAGES $node@$NODE_VERSION"

if [ "$(cat "$folder/installed" 2>/dev/null || true)" != "$wanted" ]; then
    mkdir -p "$folder"
    # shellcheck disable=SC2086
    npm install --prefix "$folder" --no-save --no-package-lock --ignore-scripts --no-audit \
        --no-fund --loglevel error $wanted
    echo "$wanted" >"$folder/installed"
fi
mkdir -p "$build/agents/bin"
cat >"$build/agents/bin/qwen" <<END
#!/bin/sh
PATH="$folder/node_modules/$node/bin:\$PATH" exec "$folder/node_modules/.bin/qwen" "\$@"
END
chmod +x "$build/agents/bin/qwen"
