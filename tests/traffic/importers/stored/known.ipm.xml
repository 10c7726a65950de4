<?xml version="1.0" encoding="iso-8859-1"?>
<ipm_job_profile>
<task ipm_version="2.0.6" cookie="nocookie" mpi_rank="0" mpi_size="4" username="user" allocationname="unknown" flags="0" pid="3702" >
<hash nlog="18" nkey="12" >
<hent key="01400100000000000000080000000002" call="MPI_Send" bytes="2048" orank="2" region="0" callsite="0" count="1" tid="0" >5.4836e-05 5.4836e-05 5.4836e-05</hent>
<hent key="03C00100000000000000010000000003" call="MPI_Sendrecv" bytes="256" orank="3" region="0" callsite="0" count="1" tid="0" >5.0068e-06 5.0068e-06 5.0068e-06</hent>
<hent key="02400100000000000000040000000001" call="MPI_Isend" bytes="1024" orank="1" region="0" callsite="0" count="3" tid="0" >1.2159e-05 3.0994e-06 5.0068e-06</hent>
<hent key="0140010000000000000000403FFFFFFF" call="MPI_Send" bytes="64" orank="0" region="0" callsite="0" count="1" tid="0" >0.0000e+00 0.0000e+00 0.0000e+00</hent>
<hent key="038001000000000000001C0000000003" call="MPI_Irecv" bytes="7168" orank="3" region="0" callsite="0" count="3" tid="0" >8.8215e-06 2.8610e-06 3.0994e-06</hent>
</hash>
</task>
<task ipm_version="2.0.6" cookie="nocookie" mpi_rank="1" mpi_size="4" username="user" allocationname="unknown" flags="0" pid="3704" >
<hash nlog="18" nkey="12" >
<hent key="02400100000000000000080000000002" call="MPI_Isend" bytes="2048" orank="2" region="0" callsite="0" count="3" tid="0" >1.5974e-05 9.5367e-07 1.1921e-05</hent>
<hent key="03400100000000000000000000000000" call="MPI_Recv" bytes="0" orank="0" region="0" callsite="0" count="1" tid="0" >1.0745e-02 1.0745e-02 1.0745e-02</hent>
<hent key="03C00100000000000000010000000000" call="MPI_Sendrecv" bytes="256" orank="0" region="0" callsite="0" count="1" tid="0" >1.1182e-04 1.1182e-04 1.1182e-04</hent>
<hent key="0140010000000000000000403FFFFFFF" call="MPI_Send" bytes="64" orank="0" region="0" callsite="0" count="1" tid="0" >5.9605e-06 5.9605e-06 5.9605e-06</hent>
<hent key="038001000000000000001C0000000000" call="MPI_Irecv" bytes="7168" orank="0" region="0" callsite="0" count="3" tid="0" >1.5020e-05 0.0000e+00 1.1921e-05</hent>
</hash>
</task>
<task ipm_version="2.0.6" cookie="nocookie" mpi_rank="2" mpi_size="4" username="user" allocationname="unknown" flags="0" pid="3705" >
<hash nlog="18" nkey="12" >
<hent key="03400100000000000000000000000000" call="MPI_Recv" bytes="0" orank="0" region="0" callsite="0" count="1" tid="0" >8.0540e-03 8.0540e-03 8.0540e-03</hent>
<hent key="024001000000000000000C0000000003" call="MPI_Isend" bytes="3072" orank="3" region="0" callsite="0" count="3" tid="0" >1.8120e-05 0.0000e+00 1.8120e-05</hent>
<hent key="03C00100000000000000010000000001" call="MPI_Sendrecv" bytes="256" orank="1" region="0" callsite="0" count="1" tid="0" >5.0068e-06 5.0068e-06 5.0068e-06</hent>
<hent key="0140010000000000000000403FFFFFFF" call="MPI_Send" bytes="64" orank="0" region="0" callsite="0" count="1" tid="0" >3.0994e-06 3.0994e-06 3.0994e-06</hent>
<hent key="038001000000000000001C0000000001" call="MPI_Irecv" bytes="7168" orank="1" region="0" callsite="0" count="3" tid="0" >1.1444e-05 1.1921e-06 9.0599e-06</hent>
</hash>
</task>
<task ipm_version="2.0.6" cookie="nocookie" mpi_rank="3" mpi_size="4" username="user" allocationname="unknown" flags="0" pid="3707" >
<hash nlog="18" nkey="12" >
<hent key="03C00100000000000000010000000002" call="MPI_Sendrecv" bytes="256" orank="2" region="0" callsite="0" count="1" tid="0" >1.3685e-04 1.3685e-04 1.3685e-04</hent>
<hent key="0140010000000000000000403FFFFFFF" call="MPI_Send" bytes="64" orank="0" region="0" callsite="0" count="1" tid="0" >3.0994e-06 3.0994e-06 3.0994e-06</hent>
<hent key="02400100000000000000100000000000" call="MPI_Isend" bytes="4096" orank="0" region="0" callsite="0" count="3" tid="0" >2.9802e-05 2.8610e-06 2.2888e-05</hent>
<hent key="01800100000000000000100000000001" call="MPI_Ssend" bytes="4096" orank="1" region="0" callsite="0" count="1" tid="0" >2.0801e-02 2.0801e-02 2.0801e-02</hent>
<hent key="038001000000000000001C0000000002" call="MPI_Irecv" bytes="7168" orank="2" region="0" callsite="0" count="3" tid="0" >2.1935e-05 2.8610e-06 1.3113e-05</hent>
</hash>
</task>
</ipm_job_profile>
