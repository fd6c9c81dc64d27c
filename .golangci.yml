version: "2"
run:
  build-tags: [interop]
  allow-parallel-runners: true
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, gocritic, misspell, nilerr, nolintlint, revive, unconvert, unparam, usestdlibvars]
  settings:
    depguard:
      rules:
        pure-core:
          list-mode: strict
          files: ["**/calls/**", "**/floor/**", "!$test"]
          allow:
            - bytes$
            - cmp$
            - encoding/binary$
            - encoding/json$
            - errors$
            - fmt$
            - iter$
            - maps$
            - math$
            - slices$
            - strconv$
            - strings$
            - time$
            - unicode
            - github.com/pion/rtcp$
            - github.com/isfocus/mcptt/calls/warning$
            - github.com/isfocus/mcptt/internal/base/callkind$
            - github.com/isfocus/mcptt/internal/base/identity$
            - github.com/isfocus/mcptt/internal/base/machine$
        below-the-engine:
          files: ["${base-path}/internal/**"]
          deny:
            - {pkg: github.com/isfocus/mcptt/engine, desc: internal lies below the engine}
            - {pkg: github.com/isfocus/mcptt/cmd, desc: internal lies below the command}
        base:
          files: ["${base-path}/internal/base/**", "${base-path}/media/**", "!$test"]
          list-mode: lax
          allow: [github.com/isfocus/mcptt/internal/base, github.com/isfocus/mcptt/media$]
          deny:
            - {pkg: github.com/isfocus/mcptt, desc: the relay and base build on base alone}
        light-engine:
          files: ["**/engine/*.go", "**/engine/internal/wiring/**", "**/media/**", "!$test"]
          deny:
            - {pkg: go.etcd.io, desc: a host that imports only engine links no store}
            - {pkg: github.com/spf13/cobra, desc: flags belong to the command}
            - {pkg: github.com/emiago/sipgo, desc: SIP belongs to engine/signalling}
            - {pkg: go.opentelemetry.io/otel/exporters, desc: the host chooses its exporters}
            - {pkg: go.opentelemetry.io/otel/sdk, desc: the host brings its providers}
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      # An embedded wiring.Private is used through its one method, which the linter does not follow.
      - {linters: [unused], path: ^engine/, text: '^(field|type) (private|options) is unused'}
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt]
