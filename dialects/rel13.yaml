version: 1
description: A Release 13 or 14 peer. It knows floor fields 0 to 14, and has no multi-talker.
extends: rel15

floor:
  release: 13
