"""What every layer uses: errors, options, threads, progress and the interface of a runner."""
