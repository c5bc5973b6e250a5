// An angle bracket with a fillet and a bolt hole, in millimetres. To mesh it: gmsh -3 bracket.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 10, 40, 60};
Box(2) = {0, 0, 0, 80, 40, 10};
Box(3) = {10, 0, 10, 10, 40, 10};
Cylinder(4) = {20, -1, 20, 0, 42, 0, 10};
Cylinder(5) = {60, 20, -1, 0, 0, 12, 9};
BooleanUnion(6) = {Volume{1}; Delete;}{Volume{2, 3}; Delete;};
BooleanDifference(7) = {Volume{6}; Delete;}{Volume{4, 5}; Delete;};
Physical Surface("wall", 1) = Surface In BoundingBox{-1, -1, -1, 1, 41, 61};
Physical Surface("hole", 2) = Surface In BoundingBox{50, 10, -1, 70, 30, 11};
Physical Volume("steel", 3) = {7};
Mesh.MeshSizeMax = 6;
Mesh.MeshSizeFromCurvature = 16;
