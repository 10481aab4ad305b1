domain: edge
descriptors:
  - key: tenant                  # each tenant counts apart
    rate_limit: {unit: second, requests_per_unit: 5000}
    descriptors:
      - key: path
        value: /login*
        share_threshold: true
        rate_limit: {unit: minute, requests_per_unit: 5}
