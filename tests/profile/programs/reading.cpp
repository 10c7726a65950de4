// Opens files in the ways of C, C++ and MPI, computes for a while and then waits for rank 0.
#include <fcntl.h>
#include <mpi.h>
#include <unistd.h>

#include <cstdio>
#include <fstream>
#include <string>
#include <vector>

int main(int argc, char **argv)
{
    std::ifstream early("before-init");
    MPI_Init(&argc, &argv);
    int rank;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    fopen(("processor" + std::to_string(rank)).c_str(), "r");
    open("link", O_RDONLY);
    open("for-both", O_RDWR);
    fopen("/etc/passwd", "r");
    fopen("absent", "r");
    if (rank == 0) {
        write(open("rewritten", O_RDWR), "new", 3);
        std::ofstream("log") << "made by this run";
        fopen("log", "r");
    }
    MPI_File file;
    MPI_File_open(MPI_COMM_WORLD, "mesh", MPI_MODE_RDONLY, MPI_INFO_NULL, &file);
    MPI_File_close(&file);

    std::vector<char> mail(3000000);
    if (rank == 0) {
        sleep(1);
        MPI_Ssend(mail.data(), mail.size(), MPI_CHAR, 1, 0, MPI_COMM_WORLD);
    } else {
        MPI_Recv(mail.data(), mail.size(), MPI_CHAR, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    }
    return MPI_Finalize();
}
