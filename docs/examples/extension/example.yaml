# Both ends in one daemon, over loopback.
version: 1
http: 127.0.0.1:0
vessels:
  - input: count://example.count?every=100ms
    key: {env: EXAMPLE_KEY}
    links: 127.0.0.1:4446
    interval: 100ms
shores:
  - listen: 127.0.0.1:4446
    key: {env: EXAMPLE_KEY}
    outputs: print://?crash=5
