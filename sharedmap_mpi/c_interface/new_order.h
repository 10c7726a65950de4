/* Gathers each rank's row, host and CPUs at the root, asks the mapper, and scatters the new ranks.
 * mapper.py describes what is sent. Part of sharedmap.c. */

enum { REQUEST_VERSION = 1, MASK_BYTES = 1024, DESCRIPTION_BYTES = 1 << 16, TEXT_BYTES = 1000 };

struct traffic { /* this rank's row, or a grid if `ndims` is not 0 */
    int count;
    const int *peers;
    const double *bytes;
    const int *weights; /* in place of `bytes`; with neither, each peer counts as 1 */
    int ndims;
    const int *dims, *periods;
};

static int is_on(const char *variable)
{
    static const char *const off[] = {"", "0", "false", "no", "off"};
    const char *value = getenv(variable);
    for (int i = 0; value && i < 5; i++)
        if (!strcasecmp(value, off[i]))
            return 0;
    return value != NULL;
}

static double max_delay(int ranks)
{
    const char *text = getenv("SHAREDMAP_MAX_DELAY");
    double seconds = text ? atof(text) : 0;
    return seconds > 0 ? seconds : 60 + ranks / 1000.0;
}

/* Waits without spinning, which leaves the host's cores to the mapper. */
static int wait_sleeping(MPI_Request *request)
{
    double began = seconds_now();
    for (int done = 0;;) {
        TRY(MPI_Test(request, &done, MPI_STATUS_IGNORE));
        if (done)
            return MPI_SUCCESS;
        double pause = (seconds_now() - began) / 16;
        struct timespec length = {0, (long)(1e9 * (pause < 0.005 ? pause : 0.005))};
        nanosleep(&length, NULL);
    }
}

/* Sets `*holds` on all ranks to whether it holds on all. */
static int all_hold(MPI_Comm comm, int *holds)
{
    MPI_Request request;
    TRY(MPI_Iallreduce(MPI_IN_PLACE, holds, 1, MPI_INT, MPI_MIN, comm, &request));
    return wait_sleeping(&request);
}

static void append(struct buffer *to, const void *data, size_t size)
{
    memcpy(to->data + to->size, data, size);
    to->size += size;
}

/* This rank's part of the request. Without the memory for it, its size is 0. */
static struct buffer own_record(const struct traffic *traffic, int describes_host, double seconds)
{
    static char description[DESCRIPTION_BYTES]; /* kept for later calls */
    static long described;
    if (describes_host && described <= 0) {
        struct buffer nothing = {NULL, 0}, answer = {description, sizeof description};
        described = run_child("describe", nothing, answer, seconds);
    }
    char host[256] = "";
    gethostname(host, sizeof host - 1);
    cpu_set_t mask[MASK_BYTES / sizeof(cpu_set_t)];
    int mask_bytes = sched_getaffinity(0, sizeof mask, mask) ? 0 : MASK_BYTES;
    while (mask_bytes && !((const char *)mask)[mask_bytes - 1])
        mask_bytes--;

    int sizes[4] = {0, (int)strlen(host), mask_bytes,
                    describes_host && described > 0 ? (int)described : 0};
    for (int i = 0; i < traffic->count; i++)
        sizes[0] += traffic->peers[i] != MPI_PROC_NULL;
    size_t size = sizeof sizes + 12 * (size_t)sizes[0] + (size_t)(sizes[1] + sizes[2] + sizes[3]);
    struct buffer record = {size < INT_MAX ? (char *)malloc(size) : NULL, 0};
    if (!record.data)
        return record;
    append(&record, sizes, sizeof sizes);
    append(&record, host, (size_t)sizes[1]);
    append(&record, mask, (size_t)sizes[2]);
    append(&record, description, (size_t)sizes[3]);
    for (int i = 0; i < traffic->count; i++) {
        double bytes = traffic->bytes ? traffic->bytes[i] : 1;
        bytes = traffic->weights ? traffic->weights[i] : bytes;
        if (traffic->peers[i] != MPI_PROC_NULL) {
            append(&record, &traffic->peers[i], sizeof(int));
            append(&record, &bytes, sizeof bytes);
        }
    }
    return record;
}

/* Fills `request` on the root. Leaves it empty if any rank lacks the memory. */
static int gather_request(MPI_Comm comm, int rank, int size, const struct traffic *traffic,
                          struct buffer record, struct buffer *request)
{
    int *lengths = rank ? NULL : (int *)calloc(2 * (size_t)size, sizeof(int));
    int length = (int)record.size, ready = length && (rank || lengths);
    int error = all_hold(comm, &ready);
    if (!error && ready)
        error = MPI_Gather(&length, 1, MPI_INT, lengths, 1, MPI_INT, 0, comm);
    if (!error && ready && !rank) {
        int head[4] = {REQUEST_VERSION, size, traffic->ndims, 0};
        size_t axes = (size_t)traffic->ndims * sizeof(int), total = sizeof head + 2 * axes;
        for (int other = 0; other < size; total += (size_t)lengths[other++])
            lengths[size + other] = (int)total;
        head[3] = (int)total;
        request->data = total < INT_MAX ? (char *)malloc(total) : NULL;
        if ((ready = request->data != NULL)) {
            append(request, head, sizeof head);
            if (axes) {
                append(request, traffic->dims, axes);
                append(request, traffic->periods, axes);
            }
            request->size = total;
        }
    }
    if (!error && !(error = all_hold(comm, &ready)) && ready)
        error = MPI_Gatherv(record.data, length, MPI_BYTE, request->data, lengths,
                            rank ? NULL : lengths + size, MPI_BYTE, 0, comm);
    free(lengths);
    return error;
}

static int is_permutation(const int *ranks, int size)
{
    char *seen = (char *)calloc((size_t)size, 1);
    int fits = seen != NULL;
    for (int i = 0; fits && i < size; i++)
        fits = ranks[i] >= 0 && ranks[i] < size && !seen[ranks[i]]++;
    free(seen);
    return fits;
}

static void say_not_reordered(const char *cause)
{
    fprintf(stderr, "sharedmap: the ranks keep their old order: %s.\n", cause);
}

/* Returns the mapper's answer, in which the new ranks start at index 1. Or says why there is none,
 * and returns NULL. */
static int *ask_mapper(struct buffer request, int size, double seconds)
{
    size_t whole = (1 + (size_t)size) * sizeof(int);
    int *answer = request.data ? (int *)calloc(whole + TEXT_BYTES + 1, 1) : NULL;
    struct buffer room = {(char *)answer, whole + TEXT_BYTES};
    long length = answer ? run_child("map", request, room, seconds) : 0;
    if (length >= (long)whole && answer[0] == size && is_permutation(answer + 1, size)) {
        if (room.data[whole] && !is_on("SHAREDMAP_QUIET"))
            fprintf(stderr, "sharedmap: warning: %s\n", room.data + whole);
        return answer;
    }
    char cause[sizeof python_path + 100];
    snprintf(cause, sizeof cause, "the mapper did not answer. Check that %s can import %s",
             (const char *)python_path, "sharedmap_mpi");
    if (!answer)
        say_not_reordered("the traffic does not fit in memory");
    else if (length < 0)
        say_not_reordered("the mapper took too long. Raise SHAREDMAP_MAX_DELAY");
    else
        say_not_reordered(length > (long)sizeof(int) && !answer[0] ? (char *)(answer + 1) : cause);
    free(answer);
    return NULL;
}

/* Makes a communicator in the mapper's order, or else in the old one. */
static int split_in_new_order(MPI_Comm comm, const struct traffic *traffic, MPI_Comm *result)
{
    int rank, size, local_rank, wanted = !is_on("SHAREDMAP_DISABLE");
    MPI_Comm host;
    TRY(MPI_Comm_rank(comm, &rank));
    TRY(MPI_Comm_size(comm, &size));
    TRY(all_hold(comm, &wanted));
    if (!wanted || size == 1)
        return MPI_Comm_split(comm, 0, rank, result);
    TRY(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, rank, MPI_INFO_NULL, &host));
    TRY(MPI_Comm_rank(host, &local_rank));
    TRY(MPI_Comm_free(&host));

    double seconds = max_delay(size), deadline = seconds_now() + seconds;
    struct buffer record = own_record(traffic, !local_rank, seconds / 4), request = {NULL, 0};
    int error = gather_request(comm, rank, size, traffic, record, &request);
    int *answer = error || rank ? NULL : ask_mapper(request, size, deadline - seconds_now());
    int mapped = rank || answer, new_rank = rank;
    if (!error && !(error = all_hold(comm, &mapped)) && mapped)
        error = MPI_Scatter(rank ? NULL : answer + 1, 1, MPI_INT, &new_rank, 1, MPI_INT, 0, comm);
    free(record.data);
    free(request.data);
    free(answer);
    return error ? error : MPI_Comm_split(comm, 0, new_rank, result);
}
