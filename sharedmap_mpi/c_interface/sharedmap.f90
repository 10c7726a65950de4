! The calls of sharedmap.h for programs that use mpi, mpi_f08 or mpif.h.
!
!     mpifort $(sharedmap config --fortran) app.f90
module sharedmap
  use, intrinsic :: iso_c_binding
  use mpi_f08, only: MPI_Comm, MPI_Info
  implicit none
  private
  public :: sharedmap_reorder, sharedmap_cart_create, sharedmap_dist_graph_create_adjacent

  interface sharedmap_reorder
    module procedure reorder_f90, reorder_f08
  end interface
  interface sharedmap_cart_create
    module procedure cart_f90, cart_f08
  end interface
  interface sharedmap_dist_graph_create_adjacent
    module procedure graph_f90, graph_f08
  end interface

  interface
    integer(c_int) function c_reorder(comm, count, peers, bytes, made) &
        bind(c, name="sharedmap_reorder_f")
      import
      integer(c_int), value :: comm, count
      integer(c_int), intent(in) :: peers(*)
      real(c_double), intent(in) :: bytes(*)
      integer(c_int), intent(out) :: made
    end function
    integer(c_int) function c_cart(comm, ndims, dims, periods, reorder, made) &
        bind(c, name="sharedmap_cart_create_f")
      import
      integer(c_int), value :: comm, ndims, reorder
      integer(c_int), intent(in) :: dims(*), periods(*)
      integer(c_int), intent(out) :: made
    end function
    integer(c_int) function c_graph(comm, indegree, sources, inweights, outdegree, destinations, &
        outweights, info, reorder, made) bind(c, name="sharedmap_dist_graph_f")
      import
      integer(c_int), value :: comm, indegree, outdegree, info, reorder
      integer(c_int), intent(in) :: sources(*), destinations(*)
      type(c_ptr), value :: inweights, outweights
      integer(c_int), intent(out) :: made
    end function
  end interface

contains

  subroutine reorder_f90(comm, count, peers, bytes, reordered, ierror)
    integer, intent(in) :: comm, count, peers(*)
    real(c_double), intent(in) :: bytes(*)
    integer, intent(out) :: reordered
    integer, intent(out), optional :: ierror
    call set_status(c_reorder(comm, count, peers, bytes, reordered), ierror)
  end subroutine

  subroutine reorder_f08(comm, count, peers, bytes, reordered, ierror)
    type(MPI_Comm), intent(in) :: comm
    integer, intent(in) :: count, peers(*)
    real(c_double), intent(in) :: bytes(*)
    type(MPI_Comm), intent(out) :: reordered
    integer, intent(out), optional :: ierror
    call reorder_f90(comm%MPI_VAL, count, peers, bytes, reordered%MPI_VAL, ierror)
  end subroutine

  subroutine cart_f90(comm_old, ndims, dims, periods, reorder, comm_cart, ierror)
    integer, intent(in) :: comm_old, ndims, dims(*)
    logical, intent(in) :: periods(*), reorder
    integer, intent(out) :: comm_cart
    integer, intent(out), optional :: ierror
    call set_status(c_cart(comm_old, ndims, dims, merge(1, 0, periods(:ndims)), &
        merge(1, 0, reorder), comm_cart), ierror)
  end subroutine

  subroutine cart_f08(comm_old, ndims, dims, periods, reorder, comm_cart, ierror)
    type(MPI_Comm), intent(in) :: comm_old
    integer, intent(in) :: ndims, dims(*)
    logical, intent(in) :: periods(*), reorder
    type(MPI_Comm), intent(out) :: comm_cart
    integer, intent(out), optional :: ierror
    call cart_f90(comm_old%MPI_VAL, ndims, dims, periods, reorder, comm_cart%MPI_VAL, ierror)
  end subroutine

  ! The weights may have any rank, as MPI_UNWEIGHTED is a scalar in some libraries.
  subroutine graph_f90(comm_old, indegree, sources, sourceweights, outdegree, destinations, &
      destweights, info, reorder, comm_dist_graph, ierror)
    integer, intent(in) :: comm_old, indegree, sources(*), outdegree, destinations(*), info
    integer, intent(in), target, contiguous :: sourceweights(..), destweights(..)
    logical, intent(in) :: reorder
    integer, intent(out) :: comm_dist_graph
    integer, intent(out), optional :: ierror
    call set_status(c_graph(comm_old, indegree, sources, weights_for_c(sourceweights), outdegree, &
        destinations, weights_for_c(destweights), info, merge(1, 0, reorder), comm_dist_graph), &
        ierror)
  end subroutine

  subroutine graph_f08(comm_old, indegree, sources, sourceweights, outdegree, destinations, &
      destweights, info, reorder, comm_dist_graph, ierror)
    type(MPI_Comm), intent(in) :: comm_old
    integer, intent(in) :: indegree, sources(*), outdegree, destinations(*)
    integer, intent(in), target, contiguous :: sourceweights(..), destweights(..)
    type(MPI_Info), intent(in) :: info
    logical, intent(in) :: reorder
    type(MPI_Comm), intent(out) :: comm_dist_graph
    integer, intent(out), optional :: ierror
    call graph_f90(comm_old%MPI_VAL, indegree, sources, sourceweights, outdegree, destinations, &
        destweights, info%MPI_VAL, reorder, comm_dist_graph%MPI_VAL, ierror)
  end subroutine

  ! The address of the weights, or NULL for the MPI_UNWEIGHTED of either module.
  type(c_ptr) function weights_for_c(weights)
    use mpi_f08, only: MPI_UNWEIGHTED
    integer, intent(in), target, contiguous :: weights(..)
    type(c_ptr) :: unweighted(2)
    unweighted = [address(MPI_UNWEIGHTED), unweighted_f90()]
    weights_for_c = address(weights)
    if (c_associated(weights_for_c, unweighted(1))) weights_for_c = c_null_ptr
    if (c_associated(weights_for_c, unweighted(2))) weights_for_c = c_null_ptr
  end function

  type(c_ptr) function unweighted_f90()
    use mpi, only: MPI_UNWEIGHTED
    unweighted_f90 = address(MPI_UNWEIGHTED)
  end function

  type(c_ptr) function address(values)
    integer, intent(in), target, contiguous :: values(..)
    integer, target, save :: no_values
    address = c_loc(no_values)
    if (size(values) /= 0) address = c_loc(values)
  end function

  subroutine set_status(status, ierror)
    integer(c_int), intent(in) :: status
    integer, intent(out), optional :: ierror
    if (present(ierror)) ierror = status
  end subroutine

end module
