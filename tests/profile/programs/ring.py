"""The traffic of ring.F90, from mpi4py."""

import subprocess

from mpi4py import MPI

rank = MPI.COMM_WORLD.rank
back = MPI.COMM_WORLD.Split(0, -rank)
following, previous = (back.rank + 1) % 3, (back.rank + 2) % 3
out, mail = bytearray(800), bytearray(800)

sending = back.Isend([out, rank + 1, MPI.DOUBLE], following)
back.Recv([mail, MPI.DOUBLE], previous)
sending.Wait()
strided = MPI.DOUBLE.Create_vector(3, 2, 5).Commit()
both = [back.Recv_init([mail, MPI.DOUBLE], previous), back.Send_init([out, 2, strided], following)]
for _ in range(3):
    MPI.Prequest.Startall(both)
    MPI.Request.Waitall(both)
for request in both:
    request.Free()
back.Sendrecv([out, 7, MPI.DOUBLE], previous, recvbuf=[mail, MPI.DOUBLE], source=following)
back.Allgatherv(MPI.IN_PLACE, [mail, [2, 2, 2], MPI.DOUBLE])

# A child inherits the recorder, and has no MPI.
child = subprocess.run(["sh", "-c", "echo fine"], capture_output=True, check=True)
assert (child.stdout, child.stderr) == (b"fine\n", b"")
