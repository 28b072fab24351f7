version: 1
description: The MCOP open-source client, which discards a whole message over one field that it does not expect.
extends: rel13

floor:
  drop-fields: [track-info] # it counts this field's length its own way
  acks:
    message-type-bit: set
  priority:
    max: 9 # its priorities have one digit
  causes:
    # It reads a Floor Deny a second time, as Queue Position Info, and crashes if that succeeds. The second reading
    # fails on a phrase whose first octet is no field's ID.
    deny-phrase: Denied
  indicator:
    add: always # it forgets bit A once a message comes without the field
    omitted: true
  messages:
    floor-request:
      allow: [floor-priority, user-id, floor-indicator]
    floor-granted:
      allow: [floor-priority, duration, user-id, queue-size, floor-indicator, ssrc]
    floor-taken:
      allow: [granted-party-id, permission-to-request, user-id, sequence-number, floor-indicator, ssrc]
      # It crashes if it is waiting for the floor and no talker is named. Its parser never gets past an SSRC that
      # comes before Permission to Request the Floor.
      require: [granted-party-id, permission-to-request]
      order: [granted-party-id, permission-to-request]
    floor-deny:
      allow: [reject-cause, user-id]
      require: [reject-cause]
    floor-release:
      allow: [user-id, floor-indicator]
    floor-idle:
      allow: [sequence-number, floor-indicator]
    floor-revoke:
      allow: [reject-cause]
      require: [reject-cause] # it ignores a Floor Revoke with no field, and goes on talking
    floor-queue-position-request:
      allow: [user-id]
    floor-queue-position-info:
      allow: [queue-info, user-id, queued-user-id]
      require: [queue-info]
    floor-ack:
      allow: [source, message-type]

signalling:
  pre-established: false # it never handles Connect
  exact-modes: true
  digest-algorithms: [MD5] # it answers the last challenge, and always with MD5
  xml:
    # It stops reading at the first of these that is missing, and so never learns that a call is an emergency.
    require: [mcptt-calling-user-id, mcptt-called-party-id]
    session-types: basic # it stops at a type that it does not know, too
  sdp:
    max-priority: 9 # it reads one digit, so 15 would become 1
    unknown-parameters: drop
  multipart:
    quote-boundary: false
    type-parameters: false # it compares a part's whole Content-Type
    blank-lines: false # it ends a part at the first one
