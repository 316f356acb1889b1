"""Power-flow methods: one file each, one contract, one registry."""
