! Known traffic on 3 ranks, through mpif.h (-DHEADER), `use mpi` (-DMODULE) or `use mpi_f08`.
program ring
#if defined(HEADER)
  implicit none
  include 'mpif.h'
#elif defined(MODULE)
  use mpi
  implicit none
#else
  use mpi_f08
  implicit none
#endif
#if defined(HEADER) || defined(MODULE)
  integer :: back, strided, requests(2)
#else
  type(MPI_Comm) :: back
  type(MPI_Datatype) :: strided
  type(MPI_Request) :: requests(2)
#endif
  integer :: rank, me, next, previous, round, error
  double precision, asynchronous :: out(100) = 0, in(100)

  call MPI_Init(error)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, error)
  call MPI_Comm_split(MPI_COMM_WORLD, 0, -rank, back, error)
  me = 2 - rank
  next = mod(me + 1, 3)
  previous = mod(me + 2, 3)

  ! To the world rank before this one: 8 * (rank + 1) bytes, then 3 times 96.
  call MPI_Irecv(in, 100, MPI_DOUBLE_PRECISION, previous, 0, back, requests(1), error)
  call MPI_Isend(out, rank + 1, MPI_DOUBLE_PRECISION, next, 0, back, requests(2), error)
  call MPI_Waitall(2, requests, MPI_STATUSES_IGNORE, error)
  call MPI_Type_vector(3, 2, 5, MPI_DOUBLE_PRECISION, strided, error)
  call MPI_Type_commit(strided, error)
  call MPI_Recv_init(in, 100, MPI_DOUBLE_PRECISION, previous, 0, back, requests(1), error)
  call MPI_Send_init(out, 2, strided, next, 0, back, requests(2), error)
  do round = 1, 3
    call MPI_Startall(2, requests, error)
    call MPI_Waitall(2, requests, MPI_STATUSES_IGNORE, error)
  end do
  call MPI_Request_free(requests(1), error)
  call MPI_Request_free(requests(2), error)

  ! To the world rank after it: 56 bytes. Then a collective, which is no pair's.
  call MPI_Sendrecv(out, 7, MPI_DOUBLE_PRECISION, previous, 0, in, 7, MPI_DOUBLE_PRECISION, &
                    next, 0, back, MPI_STATUS_IGNORE, error)
  call MPI_Allgatherv(MPI_IN_PLACE, 0, MPI_DATATYPE_NULL, in, [2, 2, 2], [0, 2, 4], &
                      MPI_DOUBLE_PRECISION, back, error)
  call MPI_Finalize(error)
end program
