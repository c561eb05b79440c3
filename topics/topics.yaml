# Every name gets the installation's prefix and a dot in front.
version: 1

# On a cluster with fewer brokers, each broker gets one replica.
# min.insync.replicas is 2 from three replicas up, unless a config below sets it.
replication: 3

# For every topic. The size fits an event with 1 MiB of data.
config:
  cleanup.policy: delete
  max.message.bytes: 2097152
  retention.bytes: -1
  unclean.leader.election.enable: false

topics:
  - {name: events, partitions: 6, retention: 7d}

  # Waiting payloads live here. A delivery is dead-lettered a day before its retention ends.
  - {name: deliveries, partitions: 6, retention: 31d}
  # Kept at least as long as deliveries: the two together say what is still waiting.
  - {name: outcomes, partitions: 6, retention: 31d}

  - {name: retry.1s, partitions: 2, retention: 1d}
  - {name: retry.5s, partitions: 2, retention: 1d}
  - {name: retry.30s, partitions: 2, retention: 1d}
  - {name: retry.2m, partitions: 2, retention: 1d}
  - {name: retry.10m, partitions: 2, retention: 1d}
  - {name: retry.1h, partitions: 2, retention: 1d}
  - {name: retry.6h, partitions: 2, retention: 2d}

  - {name: dlq, partitions: 2, retention: 90d}
  - {name: alerts, partitions: 2, retention: 7d}

# On a cluster with an authorizer, `apply` also grants the least that each needs:
# acls:
#   producers: [User:orders]
#   services: [User:waybill]
