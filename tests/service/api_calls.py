"""What a program does through the API. A `path` is that of a recording, as `/recordings/ID`."""


def declare(server, files, **more):
    """Begin the upload of files, given as their contents by name, and return the path."""
    listed = [{"path": name, "size": len(content)} for name, content in files.items()]
    answer = server.owner.post("/recordings", json={"files": listed, **more})
    return f"/recordings/{answer.raise_for_status().json()['id']}"


def upload(server, files, **more):
    path = declare(server, files, **more)
    for number, content in enumerate(files.values()):
        server.owner.put(f"{path}/upload/{number}", content=content).raise_for_status()
    return path


def add(server, path, files, **options):
    """Upload further files to a recording."""
    listed = [{"path": name, "size": len(content)} for name, content in files.items()]
    new = {"files": listed, "options": options}
    begun = server.owner.post(f"{path}/upload", json=new).raise_for_status().json()
    for file in begun["files"]:
        server.owner.put(f"{path}/upload/{file['number']}", content=files[file["path"]])


def ended(server, path):
    """Wait for the latest analysis to end, and return the recording."""
    return server.wait(path, lambda each: each["state"] in ("done", "failed", "cancelled"))


def act(client, path, op, **more):
    return client.post(f"{path}/review/actions", json={"op": op, **more})
