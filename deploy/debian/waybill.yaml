# Every setting is in /usr/share/doc/waybill/docs/settings.md.
kafka_brokers: [127.0.0.1:9092]
redis_url: redis://127.0.0.1:6379
listen: 127.0.0.1:8080
data_dir: /var/lib/waybill

# Make these two files before the first start. Every machine of an installation needs the same ones.
#   openssl rand -hex 16    | sudo tee /etc/waybill/operator-key   >/dev/null
#   openssl rand -base64 32 | sudo tee /etc/waybill/encryption-key >/dev/null
operator_key_file: /etc/waybill/operator-key
encryption_key_file: /etc/waybill/encryption-key

# For commands such as `sudo waybill dlq list --config /etc/waybill/waybill.yaml`.
api_key_file: /etc/waybill/operator-key
