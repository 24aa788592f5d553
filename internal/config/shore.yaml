# edgelinkd ashore. Paths are relative to this file. To use a setting, remove its "# ".
# After a change: `edgelinkd check --config FILE`, then SIGHUP or `systemctl reload edgelinkd`.
version: 1

## Where the journal is kept. `edgelinkd check` shows the default.
# state_dir: /var/lib/edgelinkd

## The dashboard. An address that other machines can reach needs a token.
# http:
#   listen: 0.0.0.0:8447
#   token: {file: dashboard.token}

shores:
  - name: shore
    ## Open this port in the firewall, and forward it if there is a router. A bare port is UDP.
    listen:
      - $LISTEN

    ## The vessel needs the same key.
    key: {file: $KEY}

    ## Once no vessel runs the plugin, refuse its weaker protocols.
    # accept: [lean]

    ## The most disk that data waiting for an output may take.
    # journal: 1GiB

    outputs:
      ## A Signal K server, or a file. Without a token, edgelinkd asks a server for access.
      - to: $OUTPUT

      ## A file gets every delta exactly once.
      # - to: archive.ndjson
      #   rotate_daily: true
