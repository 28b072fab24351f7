version: 1
description: A peer built on TS 24.380 V13.0.2, whose floor fields are numbered 102 to 116.
extends: rel13

floor:
  field-ids: legacy # that version has no SSRC field, so it is removed
  drop-connect-fields: [reason-cause, invited-user, pck-i-message]
  indicator:
    omitted: true
