"""jaxmv beside other methods: time, memory and error, and the targets for each."""
