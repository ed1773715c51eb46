// The stages that need no team: a thread has one group, or one row.

extern "C" __global__ void __launch_bounds__(STAGE_THREADS, 1) lay_out_groups(CHUNK_PARAMETERS, Int count) {
    if (thread_number() >= count) return;
    lay_out(CHUNK, thread_number());
}

extern "C" __global__ void __launch_bounds__(STAGE_THREADS, 1) read_rows(CHUNK_PARAMETERS, double *memory, Int count) {
    if (thread_number() >= count) return;
    read(CHUNK, memory, thread_number());
}
