# The nodes apply a change to this file within two seconds.
defaults:
  rates:
    api_calls: {limit: 100, per: 1s, burst: 200}
