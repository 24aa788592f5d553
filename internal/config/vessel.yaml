# edgelinkd aboard. Paths are relative to this file. To use a setting, remove its "# ".
# After a change: `edgelinkd check --config FILE`, then SIGHUP or `systemctl reload edgelinkd`.
version: 1

## Where the spool is kept. `edgelinkd check` shows the default.
# state_dir: /var/lib/edgelinkd

## The dashboard. An address that other machines can reach needs a token.
# http:
#   listen: 0.0.0.0:8446
#   token: {file: dashboard.token}

vessels:
  - name: vessel
    ## The boat's Signal K server. Without a token, edgelinkd asks it for access.
    input: $INPUT
    # token: {file: signalk.token}

    ## The shore needs the same key.
    key: {file: $KEY}

    ## Live data goes in batches this far apart; longer is cheaper. Alarms never wait.
    # interval: 1s

    ## The most disk that unconfirmed data may take.
    # spool: 1GiB

    ## In order of preference. When one fails the next takes over.
    links:
      - to: $TO
        # interface: wlan0

      ## A costly backup: it carries alarms and thinned live data, and the rest waits.
      # - name: satellite
      #   to: $TO
      #   interface: ppp0
      #   lanes: [alarm, live]
      #   interval: 1m
      #   select: satellite
      #   standby_probe: off
      #   budget: {monthly: 20MB, billing_day: 1}
