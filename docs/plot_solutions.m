function rate = plot_solutions(file)
% PLOT_SOLUTIONS  Recompute and plot the rates in a solutions.mat of swipt-gym.
%   rate = plot_solutions('solutions.mat') gives each slot's weighted secrecy rate in bit/s/Hz.

s = load(file);
[n_slots, n_irs, n_subcarriers] = size(s.ir_gains);
rate = zeros(n_slots, 1);
for t = 1:n_slots
    for n = find(s.assignment(t, :) >= 0)    % -1 means that the subcarrier serves no IR.
        k = double(s.assignment(t, n)) + 1;  % The file counts the IRs from 0.
        other_irs = s.ir_gains(t, [1:k-1, k+1:n_irs], n);
        others = [other_irs, s.er_gains(t, :, n)];
        switch s.eavesdroppers{t}
            case 'strongest', eavesdropper = max([0, others]);
            case 'irs',       eavesdropper = max([0, other_irs]);
            case 'colluding', eavesdropper = sum(others);
            case 'unknown',   eavesdropper = Inf;
        end
        data = (1 - s.an_share(t, n)) * s.power_w(t, n);
        artificial_noise = s.an_share(t, n) * s.power_w(t, n);
        ir_snr = data * s.ir_gains(t, k, n) / s.noise_power_w(t);
        eavesdropper_snr = data / (artificial_noise + s.noise_power_w(t) / eavesdropper);
        secrecy_rate = max(0, log2(1 + ir_snr) - log2(1 + eavesdropper_snr));
        rate(t) = rate(t) + s.weights(t, k) * secrecy_rate;
    end
end

figure;
subplot(2, 1, 1);
plot(double(s.slot), s.rate, 'o', double(s.slot), rate, '+');
legend('stored', 'recomputed', 'Location', 'eastoutside');
xlabel('Slot');
ylabel('Rate (bit/s/Hz)');
subplot(2, 1, 2);
bar(0:n_subcarriers-1, 1e3 * s.power_w(1, :));
xlim([-1, n_subcarriers]);
xlabel('Subcarrier');
ylabel('Power in the first slot (mW)');
end
