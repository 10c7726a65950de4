! Prints what orders.c does. MODULE is mpi or mpi_f08, and COMM its type of a communicator.
program orders
  use MODULE
  use sharedmap
  implicit none
  COMM :: made(4)
  integer :: rank, size, ranks(4), peers(2), source(1), i, errors(5)
  integer :: from(1), received(1), to(1), sent(1)

  call MPI_Init(errors(5))
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, errors(5))
  call MPI_Comm_size(MPI_COMM_WORLD, size, errors(5))
  peers = [modulo(rank + 3, size), MPI_PROC_NULL]
  source = modulo(rank - 3, size)
  call sharedmap_reorder(MPI_COMM_WORLD, 2, peers, [1000d0 + rank, 5d0], made(1), errors(1))
  call sharedmap_cart_create(MPI_COMM_WORLD, 2, [2, 4], [.false., .true.], .true., made(2), &
      errors(2))
  call sharedmap_dist_graph_create_adjacent(MPI_COMM_WORLD, 1, source, 1000 + source, 1, peers, &
      [1000 + rank], MPI_INFO_NULL, .true., made(3), errors(3))
  call sharedmap_dist_graph_create_adjacent(MPI_COMM_WORLD, 1, source, MPI_UNWEIGHTED, 1, peers, &
      MPI_UNWEIGHTED, MPI_INFO_NULL, .true., made(4), errors(4))
  if (any(errors /= 0)) stop 1
  block
    logical :: weighted
    call MPI_Dist_graph_neighbors_count(made(4), ranks(1), ranks(2), weighted, errors(5))
    if (weighted) stop 2
  end block
  do i = 1, 4
    call MPI_Comm_rank(made(i), ranks(i), errors(5))
  end do
  call MPI_Dist_graph_neighbors(made(3), 1, from, received, 1, to, sent, errors(5))
  print "(*(i0, :, 1x))", rank, ranks, from, received, to, sent
  call MPI_Finalize(errors(5))
end program
