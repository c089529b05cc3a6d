from somnocam.cli import app

app(prog_name="somnocam")
