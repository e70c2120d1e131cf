"""The peers. Each is a program that writes a result file and prints its times as JSON."""
