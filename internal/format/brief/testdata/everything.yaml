groups:
  g: {name: G, members: [a], chat: true, disabled: true, preconfigured_only: true, constituents: [c], regrouped_into: t,
      max_participants: 9, minimum_to_start: 2, minimum_affiliated: 3, tng1: 1s, proceed: true, tng3: 1h, hang_timer: 1m,
      protect_media: true, protect_floor: true, audio_cut_in: true, max_talkers: 2,
      required: [a], affiliation_required: [a], receive_only: [a], multi_talker: [a], priority: {a: 7}, participant_type: {a: chair},
      rights: [], member_rights: {a: [initiate, join, emergency, imminent-peril, alert, conference-state]}}
users:
  a: {disabled: true, max_calls: 1, max_affiliations: 2, max_authorisations: 3,
      emergency_group: g, imminent_peril_group: g, alert_group: g,
      implicit_affiliations: [g], private_call_list: [b], incoming_call_list: [b],
      rights: [emergency, imminent-peril, alert, cancel-emergency, cancel-imminent-peril, cancel-alert, non-acknowledged, regroup,
        private-call, call-any-user, be-called, called-by-any-user, automatic-commencement, manual-commencement,
        force-auto-answer, first-to-answer, emergency-private, cancel-emergency-private, remote-ambient, local-ambient]}
service: {tng2: 1m, private_hang_time: 1s, private_with_floor: 1s, private_without_floor: 1s,
  t1: 1s, t2: 1s, t3: 1s, t7: 1s, t8: 1s, t11: 1s, t12: 1s, t20: 1s, c7: 1, c20: 1, queue_depth: 1,
  emergency_priority: mcpttq.9, imminent_peril_priority: mcpttq.5, normal_priority: mcpttq.1,
  confidentiality: true, integrity: true, max_authorisations: 1}
