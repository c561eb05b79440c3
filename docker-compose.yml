# Waybill on one machine, for trying it and for development: docs/deploying.md.
#   docker compose up --build
#   docker compose --profile monitoring up --build    (with Prometheus and Grafana)
# Every port is published on loopback only. The default keys are public: set your own in .env before you keep real data.
name: waybill

x-waybill: &waybill
  build:
    context: .
    dockerfile: deploy/Dockerfile
  read_only: true
  cap_drop: [ALL]

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INTERNAL://:29092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:29092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "3"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:29092"]
      start_period: 90s
      start_interval: 3s
      interval: 60s
      timeout: 20s

  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --maxmemory, 512mb, --maxmemory-policy, noeviction]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  topics:
    <<: *waybill
    command: [topics, apply]
    environment:
      WAYBILL_KAFKA_BROKERS: kafka:29092
    depends_on:
      kafka: {condition: service_healthy}

  waybill:
    <<: *waybill
    restart: unless-stopped
    command: [serve]
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["history:/var/lib/waybill"]
    # A stop finishes the requests in flight.
    stop_grace_period: 160s
    environment:
      WAYBILL_KAFKA_BROKERS: kafka:29092
      WAYBILL_REDIS_URL: redis://redis:6379
      WAYBILL_PUBLIC_URL: ${WAYBILL_PUBLIC_URL:-http://127.0.0.1:8080}
      WAYBILL_OPERATOR_KEY: ${WAYBILL_OPERATOR_KEY:-public-key-for-trying-it}
      WAYBILL_ENCRYPTION_KEY: ${WAYBILL_ENCRYPTION_KEY:-YS1wdWJsaWMta2V5LW9ubHktZm9yLXRyeWluZy1pdCE=}
      WAYBILL_EGRESS_ALLOW: ${WAYBILL_EGRESS_ALLOW:-}
      # For commands such as `docker compose exec waybill waybill dlq list`.
      WAYBILL_API_KEY: ${WAYBILL_OPERATOR_KEY:-public-key-for-trying-it}
    depends_on:
      topics: {condition: service_completed_successfully}
      redis: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v3.5.0
    profiles: [monitoring]
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    profiles: [monitoring]
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/waybill.json
    volumes:
      - ./deploy/grafana/datasource.yaml:/etc/grafana/provisioning/datasources/waybill.yaml:ro
      - ./deploy/grafana/provider.yaml:/etc/grafana/provisioning/dashboards/waybill.yaml:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/waybill.json:ro
    depends_on: [prometheus]

volumes:
  kafka:
  redis:
  history:
  prometheus:
