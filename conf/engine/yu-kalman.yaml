name: yu-kalman
