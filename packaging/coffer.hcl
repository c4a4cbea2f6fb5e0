# One server that only this machine can reach, unsealed by shares. The service reads every .hcl and .json file in
# /etc/coffer. After a change:
#
#     sudo -u coffer coffer operator diagnose -config=/etc/coffer
#     sudo systemctl restart coffer

ui = true

storage "lmdb" {
  path = "/var/lib/coffer/data"
}

# For other machines, listen on ":8200", and replace the self-signed certificate with one that they trust.
listener "tcp" {
  address       = "127.0.0.1:8200"
  tls_cert_file = "/etc/coffer/tls.crt"
  tls_key_file  = "/etc/coffer/tls.key"
}

audit "file" "file" {
  options {
    file_path = "/var/log/coffer/audit.log"
  }
}

# For several servers, in place of the storage above. PGPASSWORD goes into /etc/coffer/coffer.env.
#
# storage "postgresql" {
#   connection_url = "postgres://coffer@db.example.com/coffer?sslmode=verify-full"
#   ha_enabled     = true
# }

# With an automatic seal, the server unseals itself at each start.
#
# seal "awskms" {
#   region     = "eu-west-1"
#   kms_key_id = "alias/coffer"
# }
