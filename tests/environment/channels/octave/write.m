% Wrote the files beside it, with Octave 7.3.
save_header_format_string("# Created by Octave");
H = reshape(1:24, 2, 3, 4) * (1 + 1i); M = reshape(1:12, 3, 4); note = "text"; words = {"a", "bc"}; S = sparse(M); flag = M > 3; R = 1:5; D = 2*eye(3); n = int16(M); f = @(x) x; trace = {H, [], H}; st.csi = H; st.name = "x";
save -text text.txt M
save -text two.csv M H
save -binary binary.mat H
save -float-binary float.txt H
save -text -zip zipped.mat H
save -ascii ascii.txt M
save -v7 v7.mat H note words S flag n trace st
save -v4 v4.mat M note
E = []; T = struct("csi", {H, 2*H}); save -hdf5 hdf5.mat E T H note words S flag R D n f trace st
save -v7 v7_named.txt H
