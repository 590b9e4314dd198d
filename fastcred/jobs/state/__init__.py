"""What a job keeps between runs, so that it reads only the files that are new or have changed."""
