name: edgelinkd
arch: ${ARCH}
version: ${VERSION}
section: net
maintainer: edgelinkd maintainers
description: |
  Carries a boat's Signal K data to shore
  A daemon for lossy, intermittent and metered links. It speaks the Edge Link
  protocol, spools through outages and bonds any number of links.
depends: [adduser]
recommends: [ca-certificates]
contents:
  - {src: "${BINARY}", dst: /usr/bin/edgelinkd, expand: true, file_info: {mode: 0755}}
  - {src: packaging/edgelinkd.service, dst: /lib/systemd/system/edgelinkd.service, file_info: {mode: 0644}}
  - {src: "${STAGE}/bash", dst: /usr/share/bash-completion/completions/edgelinkd, expand: true, file_info: {mode: 0644}}
  - {src: "${STAGE}/zsh", dst: /usr/share/zsh/vendor-completions/_edgelinkd, expand: true, file_info: {mode: 0644}}
  - {src: "${STAGE}/fish", dst: /usr/share/fish/vendor_completions.d/edgelinkd.fish, expand: true, file_info: {mode: 0644}}
  - {src: README.md, dst: /usr/share/doc/edgelinkd/README.md, file_info: {mode: 0644}}
  - {src: docs, dst: /usr/share/doc/edgelinkd/docs, type: tree}
scripts:
  postinstall: packaging/postinst
  preremove: packaging/prerm
