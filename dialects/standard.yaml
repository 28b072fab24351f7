version: 1
description: A peer that follows the current TS 24.379 and TS 24.380. Every key has its default.
