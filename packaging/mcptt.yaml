# A sample that runs as it is, on loopback. docs/configuration.md describes every key.
domain: example.org

sip:
  listen: [udp://127.0.0.1:5060, tcp://127.0.0.1:5060]

media:
  codecs: [AMR-WB, PCMA, PCMU]
  ports: 20000-29999

# In open mode a client is whoever it says it is. To listen off loopback, use tokens:
#   auth: {issuer: https://id.example.org, audience: mcptt, jwks: jwks.json}
auth:
  mode: open

admin:
  listen: 127.0.0.1:8080

# With a state folder, registrations and calls outlive a restart. The systemd unit provides this one.
# state: /var/lib/mcptt

# A folder of 3GPP group, profile and service documents may stand beside, or replace, what follows.
# documents: documents

groups:
  fire: {members: [alice, bob, carol, dispatch]}

users:
  alice: {rights: [private, emergency, alert]}
  bob: {rights: [private, emergency, alert]}
  dispatch: {rights: [private, emergency, cancel-emergency, cancel-alert]}
