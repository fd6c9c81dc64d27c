# A secured lab: each client needs an access token, and must encrypt and sign its XML.
# Speech and floor control are not encrypted.
domain: example.org

sip:
  listen: [udp://127.0.0.1:5060, tcp://127.0.0.1:5060, tls://127.0.0.1:5061]
  tls: {cert: server.crt, key: server.key}

media:
  codecs: [PCMA, PCMU, AMR-WB]

auth:
  mode: token
  issuer: urn:mcptt:lab
  audience: mcptt
  jwks: jwks.json
  keys: server.keys

admin:
  listen: 127.0.0.1:8080
  token_file: admin.token

location:
  authorised: [dispatch]

documents: documents

service:
  confidentiality: true
  integrity: true
  tng2: 15m

users:
  alice: {rights: [private, emergency, emergency-private, alert, local-ambient]}
  bob: {rights: [private, emergency, alert]}
  carol: {rights: [be-called]}
  dispatch: {rights: [private, emergency, cancel-emergency, cancel-alert, remote-ambient]}
