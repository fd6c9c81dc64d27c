# The documents under which the state in this folder was made, and is opened.
groups:
  fire: {members: [alice, bob, carol], hang_timer: 1h, tng3: 20m, priority: {alice: 7}, participant_type: {alice: chief}}
  ems: {members: [alice, bob], hang_timer: 1h, tng3: 15m}
  rescue: {members: [alice, bob], hang_timer: 1h}
  police: {members: [carol]}
  template: {preconfigured_only: true}
users:
  alice: {rights: [emergency, imminent-peril, alert, regroup], max_calls: 5}
  dave: {rights: [private, remote-ambient]}
  erin: {rights: [private]}
service: {tng2: 10m, private_with_floor: 30m, private_hang_time: 1h}
