"""A lid-driven cavity for OpenFOAM's own tools to mesh, decompose and solve."""

import os
import subprocess

ENVIRONMENT = {"WM_PROJECT_DIR": os.environ.get("WM_PROJECT_DIR", "/usr/share/openfoam")}
_WALLS = "left { type wall; faces ((0 4 7 3)); } right { type wall; faces ((2 6 5 1)); }"
_JOINED = (
    "left { type cyclic; neighbourPatch right; faces ((0 4 7 3)); } "
    "right { type cyclic; neighbourPatch left; faces ((2 6 5 1)); }"
)


def write(case, name, text, kind="dictionary"):
    path = case / name
    path.parent.mkdir(parents=True, exist_ok=True)
    header = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {path.name}; }}"
    path.write_text(f"{header}\n{text}\n")


def run(case, *command, **env):
    done = subprocess.run(
        command, cwd=case, env={**os.environ, **ENVIRONMENT, **env}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr


def cavity(case, cells, parts, *, cyclic=False, control="", region=None):
    """Mesh `cells` (x, y), to be cut into `parts` (x, y). Subdomains count along x first."""
    system = f"system/{region}" if region else "system"
    write(
        case,
        "system/controlDict",
        "startFrom startTime; startTime 0; stopAt endTime; endTime 0.0005; deltaT 0.0001; "
        f"writeControl timeStep; writeInterval 5; writePrecision 17; {control}",
    )
    write(
        case,
        f"{system}/blockMeshDict",
        "scale 0.1; vertices ((0 0 0) (1 0 0) (1 1 0) (0 1 0) (0 0 1) (1 0 1) (1 1 1) (0 1 1)); "
        f"blocks (hex (0 1 2 3 4 5 6 7) ({cells[0]} {cells[1]} 1) simpleGrading (1 1 1)); "
        "boundary (lid { type wall; faces ((3 7 6 2)); } floor { type wall; faces ((1 5 4 0)); } "
        f"{_JOINED if cyclic else _WALLS} sides {{ type empty; faces ((0 3 2 1) (4 5 6 7)); }});",
    )
    for folder in {"system", system}:
        write(
            case,
            f"{folder}/decomposeParDict",
            f"numberOfSubdomains {parts[0] * parts[1]}; method hierarchical; "
            f"coeffs {{ n ({parts[0]} {parts[1]} 1); order xyz; }}",
        )
        write(
            case,
            f"{folder}/fvSchemes",
            "ddtSchemes { default Euler; } gradSchemes { default Gauss linear; } "
            "divSchemes { default Gauss linear; } interpolationSchemes { default linear; } "
            "laplacianSchemes { default Gauss linear orthogonal; } "
            "snGradSchemes { default orthogonal; }",
        )
        write(
            case,
            f"{folder}/fvSolution",
            'solvers { "p.*" { solver PCG; preconditioner DIC; maxIter 10; } '
            "U { solver smoothSolver; smoother symGaussSeidel; maxIter 3; } } "
            "PISO { nCorrectors 2; pRefCell 0; pRefValue 0; }",
        )
    run(case, "blockMesh", *(("-region", region) if region else ()))
    return case


def add_fields(case):
    write(case, "constant/transportProperties", "nu 0.01;")
    write(
        case,
        "0/U",
        "dimensions [0 1 -1 0 0 0 0]; internalField uniform (0 0 0); boundaryField { "
        '"floor|left|right" { type noSlip; } sides { type empty; } '
        "lid { type fixedValue; value uniform (1 0 0); } }",
        "volVectorField",
    )
    write(
        case,
        "0/p",
        "dimensions [0 2 -2 0 0 0 0]; internalField uniform 0; boundaryField { "
        '"lid|floor|left|right" { type zeroGradient; } sides { type empty; } }',
        "volScalarField",
    )
