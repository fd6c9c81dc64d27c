# The lab that `make run` serves. docs/configuration.md describes every key.
domain: example.org

sip:
  listen: [udp://127.0.0.1:5060, tcp://127.0.0.1:5060]

media:
  codecs: [AMR-WB, PCMA, PCMU]

auth:
  mode: open # a client is whoever it says it is, so this stays on loopback

admin:
  listen: 127.0.0.1:8080

location:
  authorised: [dispatch]

# The group fire, the users alice and dispatch, and the service configuration are 3GPP documents.
documents: documents

# The rest are written briefly.
groups:
  station:
    name: Station chat
    chat: true
    members: [alice, bob, carol, dave, dispatch]
  rescue:
    name: Rescue, which waits for bob
    members: [alice, bob, dave, dispatch]
    priority: {dispatch: 200}
    required: [bob]
    tng1: 5s
    proceed: true
  incident:
    name: Template for regroups
    preconfigured_only: true
    members: [alice, bob, carol, dave, dispatch]

users:
  bob: {rights: [private, emergency, imminent-peril, alert]}
  carol: {rights: [be-called]}
